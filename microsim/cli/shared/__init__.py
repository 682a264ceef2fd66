"""What commands share: the command tree, common options, and printing."""
