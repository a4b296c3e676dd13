"""The truth that the controller never sees: people, the radio, and sensors of both."""
