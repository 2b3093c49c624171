"""What happens on the road: a scenario, a batch of them, the manoeuvres and the training mix."""
