"""The controller's and the plant's logic, and the process graph. Nothing here imports ROS."""
