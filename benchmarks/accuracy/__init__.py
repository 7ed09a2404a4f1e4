"""The accuracy experiments. All radio data in them is synthesised."""
