"""What is solved. Nothing here knows of a discretisation."""
