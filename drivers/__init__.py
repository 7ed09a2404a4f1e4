"""Devices, wire protocols and file formats."""
