"""What a report needs from the measurements themselves."""
