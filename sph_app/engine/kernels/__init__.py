"""What compiled code is made with: compilation, vectors, threads and sparse rows."""
