SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.vigia_events (
    "time" timestamp with time zone NOT NULL,
    plant text NOT NULL,
    alarm text NOT NULL,
    tag text,
    change text NOT NULL,
    state text NOT NULL,
    priority text NOT NULL,
    area text,
    message text NOT NULL,
    value text,
    simulated boolean NOT NULL,
    by_user text
);
CREATE TABLE public.vigia_progress (
    source text NOT NULL,
    plant text NOT NULL,
    version integer NOT NULL,
    updated timestamp with time zone DEFAULT now() NOT NULL,
    batch bigint DEFAULT 0 NOT NULL,
    event bigint DEFAULT 0 NOT NULL,
    record bigint DEFAULT 0 NOT NULL
);
CREATE TABLE public.vigia_samples (
    "time" timestamp with time zone NOT NULL,
    plant text NOT NULL,
    tag text NOT NULL,
    value double precision,
    text text,
    quality text NOT NULL
);
COPY public.vigia_events ("time", plant, alarm, tag, change, state, priority, area, message, value, simulated, by_user) FROM stdin;
2026-12-20 01:36:30.778+00	Kept	over	count	raised	unacked	medium	tanks	count is at or above 100	100	f	\N
2026-12-20 01:36:30.794+00	Kept	over	count	acknowledged	acked	medium	tanks	count is at or above 100	100	f	operator (stdio)
2026-12-20 01:36:30.81+00	Kept	over	count	cleared	normal	medium	tanks	count is at or above 100	100	f	\N
2026-12-20 01:36:32.974+00	Kept	vigia.server.mail.failed	vigia.server.mail.up	raised	unacked	medium	\N	server mail does not work: the mail did not leave: Connection error: Connection refused (os error 111); check host, tls, the login and the addresses	\N	f	\N
2026-12-20 01:36:32.977+00	Kept	vigia.server.webhook.failed	vigia.server.webhook.up	raised	unacked	medium	\N	server webhook does not work: 127.0.0.1 was not reached: io: Connection refused (os error 111); check the address and the network	\N	f	\N
\.
COPY public.vigia_progress (source, plant, version, updated, batch, event, record) FROM stdin;
fb171385b3e344b1059032cf14c799cf	Kept	1	2026-12-20 01:46:30.528935+00	11	5	2
\.
COPY public.vigia_samples ("time", plant, tag, value, text, quality) FROM stdin;
2026-12-20 01:36:30.17+00	Kept	level	0	\N	good
2026-12-20 01:36:30.17+00	Kept	ratio	0	\N	good
2026-12-20 01:36:30.17+00	Kept	count	0	\N	good
2026-12-20 01:36:30.17+00	Kept	total	0	\N	good
2026-12-20 01:36:30.17+00	Kept	pump	0	\N	good
2026-12-20 01:36:30.17+00	Kept	note	\N	none	good
2026-12-20 01:36:30.17+00	Kept	due	\N	nothing has been written to it	bad
2026-12-20 01:36:30.17+00	Kept	pressure	\N	not read yet	bad
2026-12-20 01:36:30.17+00	Kept	steady	3	\N	simulated
2026-12-20 01:36:30.18+00	Kept	pressure	41	\N	good
2026-12-20 01:36:30.667+00	Kept	level	12.5	\N	good
2026-12-20 01:36:30.683+00	Kept	ratio	0.25	\N	good
2026-12-20 01:36:30.698+00	Kept	count	-7	\N	good
2026-12-20 01:36:30.714+00	Kept	total	1.8446744073709552e+19	18446744073709551615	good
2026-12-20 01:36:30.73+00	Kept	pump	1	\N	good
2026-12-20 01:36:30.746+00	Kept	note	\N	água, "fria"	good
2026-12-20 01:36:30.762+00	Kept	due	\N	2026-03-01T08:00:00.000Z	good
2026-12-20 01:36:30.778+00	Kept	count	100	\N	good
2026-12-20 01:36:30.81+00	Kept	count	0	\N	good
2026-01-01 00:00:00+00	Kept	pressure	11	\N	good
2026-01-01 01:00:00+00	Kept	pressure	12	\N	good
2026-12-20 01:46:30.191+00	Kept	level	50	\N	good
\.
ALTER TABLE ONLY public.vigia_progress
    ADD CONSTRAINT vigia_progress_pkey PRIMARY KEY (source);
CREATE INDEX vigia_events_by_time ON public.vigia_events USING btree (plant, "time");
CREATE INDEX vigia_samples_by_tag ON public.vigia_samples USING btree (plant, tag, "time");
