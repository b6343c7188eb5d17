"""What the operator does on the server's machine: start, back up, restore and move."""
