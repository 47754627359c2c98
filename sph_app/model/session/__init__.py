"""One open image: opening, building, saving and recovering it."""
