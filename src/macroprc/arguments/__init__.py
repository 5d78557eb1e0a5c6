"""What a caller may ask for, and the remedy for a name that is misspelt."""
