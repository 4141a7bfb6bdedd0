"""One module per file format. Nothing else opens a user's file."""
