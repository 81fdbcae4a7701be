function mpc = three_bus_short_line
% A lossless triangle whose short line 1-2 makes leverage points of the meters that see it.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	60	20	0	0	1	1	0	230	1	1.1	0.9;
	3	2	50	25	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	90	0	300	-300	1.02	100	1	300	0;
	2	20	0	300	-300	1.01	100	1	300	0;
	3	0	0	300	-300	0.99	100	1	300	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	3	0	1	0	0	0	0	0	0	1	-360	360;
	3	2	0	1	0	0	0	0	0	0	1	-360	360;
	1	2	0	0.1	0	0	0	0	0	0	1	-360	360;
];
