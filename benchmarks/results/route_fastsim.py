"""Print the fuel for each metre of FASTSim's line-haul truck at 40 t, on the cycle in CYCLE.npz."""

import sys

import numpy as np
from fastsim import cycle, simdrive, vehicle

if __name__ == "__main__":
    truck = vehicle.Vehicle.from_file("Line_Haul_Conv.csv")
    truck.veh_override_kg = 40e3
    truck.set_derived()
    drive = simdrive.SimDrive(cycle.Cycle.from_dict(dict(np.load(sys.argv[1]))), truck)
    drive.sim_drive()
    print(drive.fs_kwh_out_ach.sum() / drive.dist_m.sum())
