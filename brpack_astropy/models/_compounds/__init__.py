"""What holds for a tree of any models: its terms, and their kelvins."""
