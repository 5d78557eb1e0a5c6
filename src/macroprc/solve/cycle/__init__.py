"""The equations of a rhythm, their solution by Newton's method, and its stability."""
