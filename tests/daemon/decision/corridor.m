function mpc = corridor
% Two power stations 150 km apart, east to west, joined by three direct circuits and by a longer way round
% through the load. All their GIC passes through the two step-ups, and each circuit opened lowers it.
% Per V/km, with 0 to 3 circuits open: about 36, 30, 22 and 11 A per phase.

mpc.version = '2';
mpc.baseMVA = 100;

mpc.bus = [
	1	1	0	0	0	0	1	1	0	230	1	1.08	0.92;
	2	1	100	20	0	0	1	1	0	230	1	1.08	0.92;
	3	1	200	40	0	0	1	1	0	230	1	1.08	0.92;
	4	3	0	0	0	0	1	1	0	18	1	1.1	0.9;
	5	2	0	0	0	0	1	1	0	18	1	1.1	0.9;
];

mpc.gen = [
	4	152	0	300	-300	1.02	100	1	250	20;
	5	150	0	300	-300	1.02	100	1	250	20;
];

mpc.branch = [
	1	2	0.01	0.1	0.05	400	500	500	0	0	1	-30	30;
	1	2	0.01	0.1	0.05	400	500	500	0	0	1	-30	30;
	1	2	0.01	0.1	0.05	400	500	500	0	0	1	-30	30;
	1	3	0.006	0.06	0.03	400	500	500	0	0	1	-30	30;
	3	2	0.006	0.06	0.03	400	500	500	0	0	1	-30	30;
	1	4	0	0.02	0	600	600	600	1	0	1	-30	30;
	2	5	0	0.02	0	600	600	600	1	0	1	-30	30;
];

mpc.gencost = [
	2	0	0	3	0.01	20	100;
	2	0	0	3	0.01	25	100;
];

%column_names% parent_index status g_gnd name
mpc.gmd_bus = {
	1	1	5	'west';
	2	1	5	'east';
	1	1	0	'bus 1';
	2	1	0	'bus 2';
	3	1	0	'bus 3';
};

%column_names% f_bus t_bus parent_index br_status br_r br_v len_km name
mpc.gmd_branch = {
	3	4	1	1	3	0	150	'L1';
	3	4	2	1	3	0	150	'L2';
	3	4	3	1	3	0	150	'L3';
	3	5	4	1	2	0	95	'L4';
	5	4	5	1	2	0	95	'L5';
	3	1	6	1	0.1	0	0	'West';
	4	2	7	1	0.1	0	0	'East';
};

%column_names% hi_bus lo_bus gmd_br_hi gmd_br_lo gmd_k gmd_br_series gmd_br_common baseMVA type config
mpc.branch_gmd = {
	1	2	-1	-1	-1	-1	-1	100	'line'	'none';
	1	2	-1	-1	-1	-1	-1	100	'line'	'none';
	1	2	-1	-1	-1	-1	-1	100	'line'	'none';
	1	3	-1	-1	-1	-1	-1	100	'line'	'none';
	3	2	-1	-1	-1	-1	-1	100	'line'	'none';
	1	4	6	-1	1.8	-1	-1	100	'xfmr'	'gwye-delta';
	2	5	7	-1	1.8	-1	-1	100	'xfmr'	'gwye-delta';
};

%column_names% lat lon
mpc.bus_gmd = {
	40	-80;
	40	-78.2434;
	40.5	-79.1217;
	40	-80;
	40	-78.2434;
};
