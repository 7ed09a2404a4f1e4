"""Plain ranges to anchors, such as those of UWB."""
