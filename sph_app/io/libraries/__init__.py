"""Reading spectral libraries."""
