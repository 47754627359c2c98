"""Take the manual's pictures again, by walking through the tutorials in the real window."""

import sys

import start

if __name__ == "__main__":
    walks, pictures = "tests/ui/test_tutorials.py", start.ROOT / "docs" / "pictures"
    sys.exit(start.main(["--test", "-q", "-n", "0", walks, f"--pictures={pictures}"]))
