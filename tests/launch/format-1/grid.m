function mpc = grid
% An invented 110 kV ring of five substations, with a spur to a sixth.
mpc.version = '2';
mpc.baseMVA = 100;

%   bus type  Pd  Qd  Gs  Bs area  Vm  Va baseKV zone Vmax Vmin
mpc.bus = [
    101    3   0   0   0   0    1   1   0    110    1  1.1  0.9;
    102    1  35  11   0   0    1   1   0    110    1  1.1  0.9;
    103    1  48  16   0   0    1   1   0    110    1  1.1  0.9;
    104    2  12   4   0   0    1   1   0    110    1  1.1  0.9;
    105    1  27   8   0   0    1   1   0    110    1  1.1  0.9;
    106    1  14   5   0   0    1   1   0    110    1  1.1  0.9;
];

%   bus  Pg  Qg Qmax Qmin    Vg mBase status Pmax Pmin
mpc.gen = [
    101   0   0  100 -100  1.04   100      1  200    0;
    104  45   0   50  -50  1.02   100      1   60    0;
];

%  from   to      r      x      b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    101  102  0.020  0.066  0.007     0     0     0     0     0      1   -360    360;
    102  103  0.025  0.083  0.009     0     0     0     0     0      1   -360    360;
    103  104  0.018  0.059  0.006     0     0     0     0     0      1   -360    360;
    104  105  0.030  0.099  0.010     0     0     0     0     0      1   -360    360;
    105  101  0.022  0.073  0.008     0     0     0     0     0      1   -360    360;
    105  106  0.035  0.115  0.012     0     0     0     0     0      1   -360    360;
];
