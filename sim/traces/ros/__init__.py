"""ROS: the poses in its messages, its tree of frames, and its bags."""
