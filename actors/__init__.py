"""The shipped nodes. A node's type in a graph is the name of its module here."""
