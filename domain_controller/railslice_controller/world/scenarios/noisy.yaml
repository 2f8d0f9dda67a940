# A tenth of the shared feedback is wrong.
name: noisy
label_noise: 0.1
