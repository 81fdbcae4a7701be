function mpc = network
% Topology and parameters only. An idle generator marks each bus where power may enter.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	101	3	0	0	0	0	1	1	0	110	1	1.1	0.9;
	105	2	0	0	0	0	1	1	0	110	1	1.1	0.9;
	106	2	0	0	0	0	1	1	0	110	1	1.1	0.9;
	102	1	0	0	0	0	1	1	0	110	1	1.1	0.9;
	104	1	0	0	0	0	1	1	0	110	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	101	0	0	0	0	1	100	1	0	0;
	105	0	0	0	0	1	100	1	0	0;
	106	0	0	0	0	1	100	1	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	101	102	0.02	0.066	0.007	0	0	0	0	0	1	-360	360;	% branch 1 of the pooled case
	104	105	0.03	0.099	0.01	0	0	0	0	0	1	-360	360;	% branch 4 of the pooled case
	105	101	0.022	0.073	0.008	0	0	0	0	0	1	-360	360;	% branch 5 of the pooled case
	105	106	0.035	0.115	0.012	0	0	0	0	0	1	-360	360;	% branch 6 of the pooled case
];
