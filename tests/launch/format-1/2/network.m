function mpc = network
% Topology and parameters only. An idle generator marks each bus where power may enter.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	102	2	0	0	0	0	1	1	0	110	1	1.1	0.9;
	103	2	0	0	0	0	1	1	0	110	1	1.1	0.9;
	104	2	0	0	0	0	1	1	0	110	1	1.1	0.9;
	101	1	0	0	0	0	1	1	0	110	1	1.1	0.9;
	105	1	0	0	0	0	1	1	0	110	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	102	0	0	0	0	1	100	1	0	0;
	103	0	0	0	0	1	100	1	0	0;
	104	0	0	0	0	1	100	1	0	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	101	102	0.02	0.066	0.007	0	0	0	0	0	1	-360	360;	% branch 1 of the pooled case
	102	103	0.025	0.083	0.009	0	0	0	0	0	1	-360	360;	% branch 2 of the pooled case
	103	104	0.018	0.059	0.006	0	0	0	0	0	1	-360	360;	% branch 3 of the pooled case
	104	105	0.03	0.099	0.01	0	0	0	0	0	1	-360	360;	% branch 4 of the pooled case
];
