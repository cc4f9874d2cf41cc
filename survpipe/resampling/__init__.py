"""Drawing data sets, and analysing each as the original was."""
