"""What every driver offers."""
