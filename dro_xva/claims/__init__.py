"""What a claim is about: its problem in words, and whether it is that of given inputs."""
