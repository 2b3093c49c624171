"""The guard. A controller only asks for an acceleration, and this decides the command.

Read it in this order:

requirements  each assumption and guarantee, with its id
assumptions   one vehicle's numbers
inputs        which readings can be used, and whether the request can
own_motion    bounds on the vehicle's own speed, acceleration and pending commands
free_road     the road that the last readings prove free
v2v           the road that a partner's messages prove free, and the vehicle's own promise
stopping      the distance to a stop, and the highest command that fits it into that road
guard         one step, and which guarantee holds

All of it is plain arithmetic on columns [..., 1], so the same code is simulated, proved by
`proof`, exported and turned into C.
"""
