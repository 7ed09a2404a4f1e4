"""The receiver on a real radio's samples. See docs/receiver.md."""
