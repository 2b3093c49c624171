"""What the controller drives and senses with: the vehicle, its radar and its radio."""
