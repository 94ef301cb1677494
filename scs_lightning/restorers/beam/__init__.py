"""Behind a beam: the sky's spectrum, a sharpened y, a picture, and the scales that y does not show."""
