"""The DJI M100, over the serial protocol of Onboard SDK 3.1."""
