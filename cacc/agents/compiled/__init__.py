"""The update of DDPG and TD3 as machine code. `ddpg.py` and `td3.py` define what it does."""
