"""Tables on their way in and out: frames of any make, and the formats that they are written in."""
