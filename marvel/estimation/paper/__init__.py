"""The method of Zhang et al., with the repairs that docs/paper.md lists."""
