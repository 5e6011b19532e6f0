"""What is impossible or suspicious in a robot's file and in its datasheets."""
