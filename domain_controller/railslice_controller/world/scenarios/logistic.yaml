# Each provider has an S-shaped curve of its own, and none always accepts.
name: logistic
curve: logistic
