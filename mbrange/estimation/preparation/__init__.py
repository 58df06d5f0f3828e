"""What every method starts from: usable tones, a delay window, and white noise."""
