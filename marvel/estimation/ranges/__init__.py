"""The method for plain ranges to anchors, such as those of UWB."""
