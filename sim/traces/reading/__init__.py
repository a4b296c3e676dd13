"""What a reader is given and gives back, and the steps from there to a trace that all formats share."""
