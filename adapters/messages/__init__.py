"""What goes over the topics, and into saved plans: JSON in UTF-8."""
