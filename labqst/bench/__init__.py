"""The bench file, and the devices that it names."""
