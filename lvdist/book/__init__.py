"""The book file, and which cells are due."""
