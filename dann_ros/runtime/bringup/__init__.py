"""The ROS graph: its processes, their parameters, and the launch that starts them."""
