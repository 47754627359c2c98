"""Images whose pixels stay in their files until a window of them is needed."""
