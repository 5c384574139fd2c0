-- A version 1 journal, left by an agent that was killed just after a go. Never change it: every release must open it.
PRAGMA application_id = 1112558156;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE audit (number INTEGER PRIMARY KEY, at REAL, who TEXT, kind TEXT, text TEXT);
INSERT INTO "audit" VALUES(1,1803859200.0,'orders.csv','request','B1 was added');
INSERT INTO "audit" VALUES(2,1803859200.0,'agent','command','Start B1 mix on M (command 1, heat 40): it is due in the plan');
INSERT INTO "audit" VALUES(3,1803859200.0,'PLC','command','Command 1 to M is acknowledged');
INSERT INTO "audit" VALUES(4,1803859240.0,'agent','agent','The clock was set forward 10 s');
INSERT INTO "audit" VALUES(5,1803859270.0,'PLC','step','B1 finished mix on M');
INSERT INTO "audit" VALUES(6,1803859270.0,'agent','command','Start B1 react on R1 (command 1, heat 80): it is due in the plan');
INSERT INTO "audit" VALUES(7,1803859270.0,'PLC','command','Command 1 to R1 is acknowledged');
INSERT INTO "audit" VALUES(8,1803859290.0,'agent','command','Adjust B1 react on R1 (command 2, heat 88.3333): the plan costs less at 90');
INSERT INTO "audit" VALUES(9,1803859290.0,'PLC','command','Command 2 to R1 is acknowledged');
INSERT INTO "audit" VALUES(10,1803859310.0,'agent','command','Adjust B1 react on R1 (command 3, heat 90): the plan costs less at 90');
INSERT INTO "audit" VALUES(11,1803859310.0,'PLC','command','Command 3 to R1 is acknowledged');
INSERT INTO "audit" VALUES(12,1803859310.0,'lab','request','B1 had level 70 at Mon 01 Mar 00:01');
INSERT INTO "audit" VALUES(13,1803859360.0,'ann','request','M was taken out of service until Mon 01 Mar 01:23');
INSERT INTO "audit" VALUES(14,1803859360.0,'planner','request','2 orders were added (B2 to B3)');
INSERT INTO "audit" VALUES(15,1803859360.0,'planner','request','B2 was changed');
INSERT INTO "audit" VALUES(16,1803859360.0,'planner','request','B3 was cancelled');
INSERT INTO "audit" VALUES(17,1803859360.0,'planner','request','B2 react was pinned to R2 at Mon 01 Mar 00:05');
INSERT INTO "audit" VALUES(18,1803859360.0,'agent','plan','B2 react was pinned to R2 at Mon 01 Mar 00:05, so B2 moves to R2');
INSERT INTO "audit" VALUES(19,1803859360.0,'agent','alarm','B2 react misses its pin by 1 h 19 min');
INSERT INTO "audit" VALUES(20,1803859360.0,'ann','request','The start of B2 react was refused until Mon 01 Mar 00:03');
INSERT INTO "audit" VALUES(21,1803859360.0,'ann','request','The start of B2 react on R2 was approved');
INSERT INTO "audit" VALUES(22,1803859360.0,'ann','request','The mode of R2 was set to advise');
INSERT INTO "audit" VALUES(23,1803859360.0,'ann','request','M was returned to service');
INSERT INTO "audit" VALUES(24,1803859360.0,'agent','command','Start B2 mix on M (command 2, heat 40): it is due in the plan');
INSERT INTO "audit" VALUES(25,1803859360.0,'agent','cleared','Cleared: B2 react misses its pin by 1 h 19 min');
CREATE TABLE inputs (number INTEGER PRIMARY KEY, at REAL, kind TEXT, content TEXT);
INSERT INTO "inputs" VALUES(1,1803859200.0,'AddOrders','{"orders":[{"id":"B1","recipe":"resin","quantity":5.0,"release":1803859200.0,"due":1803868200.0,"weight":100.0,"after":[],"after_start":[],"lot_step":null,"lot_unit":null}],"who":"orders.csv","keep_known":true}');
INSERT INTO "inputs" VALUES(2,1803859200.0,'UnitStatus','{"unit":"M","beat":1,"revision":1,"state":"idle","manual":false,"batch":"","recipe":"","step":"","started_beat":0,"ended_beat":0,"left_beat":0,"ack_seq":0,"answer":0}');
INSERT INTO "inputs" VALUES(3,1803859200.0,'UnitStatus','{"unit":"R1","beat":1,"revision":1,"state":"idle","manual":false,"batch":"","recipe":"","step":"","started_beat":0,"ended_beat":0,"left_beat":0,"ack_seq":0,"answer":0}');
INSERT INTO "inputs" VALUES(4,1803859200.0,'UnitStatus','{"unit":"R2","beat":1,"revision":1,"state":"idle","manual":false,"batch":"","recipe":"","step":"","started_beat":0,"ended_beat":0,"left_beat":0,"ack_seq":0,"answer":0}');
INSERT INTO "inputs" VALUES(5,1803859200.0,'UnitStatus','{"unit":"M","beat":1,"revision":2,"state":"running","manual":false,"batch":"B1","recipe":"resin","step":"mix","started_beat":1,"ended_beat":0,"left_beat":0,"ack_seq":1,"answer":1}');
INSERT INTO "inputs" VALUES(6,1803859240.0,'ClockJumped','{"by_s":10.0}');
INSERT INTO "inputs" VALUES(7,1803859270.0,'UnitStatus','{"unit":"M","beat":61,"revision":3,"state":"complete","manual":false,"batch":"B1","recipe":"resin","step":"mix","started_beat":1,"ended_beat":61,"left_beat":0,"ack_seq":1,"answer":1}');
INSERT INTO "inputs" VALUES(8,1803859270.0,'UnitStatus','{"unit":"R1","beat":61,"revision":2,"state":"running","manual":false,"batch":"B1","recipe":"resin","step":"react","started_beat":61,"ended_beat":0,"left_beat":0,"ack_seq":1,"answer":1}');
INSERT INTO "inputs" VALUES(9,1803859270.0,'UnitStatus','{"unit":"M","beat":61,"revision":4,"state":"idle","manual":false,"batch":"B1","recipe":"resin","step":"mix","started_beat":1,"ended_beat":61,"left_beat":61,"ack_seq":1,"answer":1}');
INSERT INTO "inputs" VALUES(10,1803859290.0,'Reading','{"unit":"R1","signal":"level","value":100.6172659382646,"at":1803859270.0,"good":true}');
INSERT INTO "inputs" VALUES(11,1803859290.0,'UnitStatus','{"unit":"R1","beat":81,"revision":3,"state":"running","manual":false,"batch":"B1","recipe":"resin","step":"react","started_beat":61,"ended_beat":0,"left_beat":0,"ack_seq":2,"answer":1}');
INSERT INTO "inputs" VALUES(12,1803859290.0,'Steered','{"order":"B1","step":"react","value":88.33333333333333}');
INSERT INTO "inputs" VALUES(13,1803859310.0,'Reading','{"unit":"R1","signal":"level","value":73.70225600818443,"at":1803859300.0,"good":true}');
INSERT INTO "inputs" VALUES(14,1803859310.0,'UnitStatus','{"unit":"R1","beat":101,"revision":4,"state":"running","manual":false,"batch":"B1","recipe":"resin","step":"react","started_beat":61,"ended_beat":0,"left_beat":0,"ack_seq":3,"answer":1}');
INSERT INTO "inputs" VALUES(15,1803859310.0,'Steered','{"order":"B1","step":"react","value":90.0}');
INSERT INTO "inputs" VALUES(16,1803859310.0,'LabSample','{"order":"B1","value":70.0,"at":1803859305.0,"who":"lab"}');
INSERT INTO "inputs" VALUES(17,1803859330.0,'Reading','{"unit":"R1","signal":"level","value":47.23990960902599,"at":1803859330.0,"good":true}');
INSERT INTO "inputs" VALUES(18,1803859360.0,'Reading','{"unit":"R1","signal":"level","value":30.10757851644984,"at":1803859360.0,"good":true}');
INSERT INTO "inputs" VALUES(19,1803859360.0,'TakeOutOfService','{"unit":"M","who":"ann","until":1803864200.0}');
INSERT INTO "inputs" VALUES(20,1803859360.0,'AddOrders','{"orders":[{"id":"B2","recipe":"resin","quantity":0.0,"release":null,"due":null,"weight":1.0,"after":[],"after_start":[],"lot_step":null,"lot_unit":null},{"id":"B3","recipe":"resin","quantity":0.0,"release":null,"due":null,"weight":1.0,"after":["B1"],"after_start":["B2"],"lot_step":null,"lot_unit":null}],"who":"planner","keep_known":false}');
INSERT INTO "inputs" VALUES(21,1803859360.0,'ChangeOrder','{"order":{"id":"B2","recipe":"resin","quantity":0.0,"release":null,"due":null,"weight":2.0,"after":[],"after_start":[],"lot_step":null,"lot_unit":null},"who":"planner"}');
INSERT INTO "inputs" VALUES(22,1803859360.0,'CancelOrder','{"order":"B3","who":"planner"}');
INSERT INTO "inputs" VALUES(23,1803859360.0,'PinStep','{"order":"B2","step":"react","who":"planner","units":["R2"],"start":1803859500.0}');
INSERT INTO "inputs" VALUES(24,1803859360.0,'RefuseStart','{"order":"B2","step":"react","who":"ann","for_s":60.0}');
INSERT INTO "inputs" VALUES(25,1803859360.0,'ApproveStart','{"order":"B2","step":"react","units":["R2"],"who":"ann"}');
INSERT INTO "inputs" VALUES(26,1803859360.0,'SetMode','{"mode":"advise","who":"ann","unit":"R2"}');
INSERT INTO "inputs" VALUES(27,1803859360.0,'ReturnToService','{"unit":"M","who":"ann"}');
CREATE TABLE memory (name TEXT, key TEXT, value TEXT NOT NULL, crc INTEGER NOT NULL, PRIMARY KEY (name, key));
INSERT INTO "memory" VALUES('plant','"identity"','{"name":"Test line","units":["M","R1","R2"]}',2538584427);
INSERT INTO "memory" VALUES('orders','"B1"','{"order":{"id":"B1","recipe":"resin","quantity":5.0,"release":1803859200.0,"due":1803868200.0,"weight":100.0,"after":[],"after_start":[],"lot_step":null,"lot_unit":null},"number":0,"state":"open","closed":null}',1899872723);
INSERT INTO "memory" VALUES('runs','["B1","mix"]','{"order":"B1","step":"mix","units":["M"],"started":1803859210.0,"started_beat":1,"ended":1803859270.0,"left":1803859270.0,"steered_to":null,"steered_at":null,"end_unseen":false}',3583859047);
INSERT INTO "memory" VALUES('units','"R1"','{"mode":"auto","out_of_service":false,"out_until":null,"sent_seq":3,"ack_seq":3,"revision":4,"beat":101}',1394864746);
INSERT INTO "memory" VALUES('runs','["B1","react"]','{"order":"B1","step":"react","units":["R1"],"started":1803859270.0,"started_beat":61,"ended":null,"left":null,"steered_to":90.0,"steered_at":1803859310.0,"end_unseen":false}',170760572);
INSERT INTO "memory" VALUES('filters','["B1","react"]','{"version":1,"model":"0a302cb5d706a7ed","started_at":1803859270.0,"state":{"work":0.23363480772105083,"used_at":1803859305.0,"gap_s":25.0,"noise_ratio":1.0159662873800421,"last_z":1.854932152473716,"rise":1.5755541487647977,"fall":0.0,"log_likelihood":-2.989027084734365,"run_innovation":0.0,"run_value":0.0,"run_work":0.0,"crossed_at":"inf","used":3,"run":0,"past":0,"stalled":0,"last_at":1803859300.0,"last_value":73.70225600818443,"resolution":26.91500993008016,"repeat_since":1803859300.0,"repeat_progress":0.1890898718140339,"repeat_rate":1.0,"finished_at":"inf","repeats":0,"fault":0,"stale":0,"factor":2.0,"knots":3,"kept":3},"columns":{"knot_at":[1803859270.0,1803859290.0,1803859310.0],"knot_work":[0.0,0.1,0.2781797436280678],"kept_at":[1803859270.0,1803859300.0,1803859305.0],"kept_value":[100.6172659382646,73.70225600818443,70.0],"kept_weight":[1.0,1.0,1.0],"kept_used":[1.0,1.0,1.0]},"tracks":{"x":[[0.22703681344224533,-0.028240630508631997,0.0,0.0,0.0]],"cov":[[[0.000011635908251533937,0.00004980383002444842,0.0,0.0,0.0],[0.00004980383002444842,0.00021316956368894551,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0],[0.0,0.0,0.0,0.0,0.0]]],"log_weight":[0.0],"diffusion":[0.0]}}',488647586);
INSERT INTO "memory" VALUES('orders','"B2"','{"order":{"id":"B2","recipe":"resin","quantity":0.0,"release":null,"due":null,"weight":2.0,"after":[],"after_start":[],"lot_step":null,"lot_unit":null},"number":1,"state":"open","closed":null}',3031110357);
INSERT INTO "memory" VALUES('orders','"B3"','{"order":{"id":"B3","recipe":"resin","quantity":0.0,"release":null,"due":null,"weight":1.0,"after":["B1"],"after_start":["B2"],"lot_step":null,"lot_unit":null},"number":2,"state":"cancelled","closed":1803859360.0}',71075871);
INSERT INTO "memory" VALUES('wishes','["B2","react"]','{"pinned_units":["R2"],"pinned_start":1803859500.0,"refused_until":null,"approved_units":["R2"],"approved_by":"ann","approved_until":1803862960.0}',715162801);
INSERT INTO "memory" VALUES('units','"R2"','{"mode":"advise","out_of_service":false,"out_until":null,"sent_seq":0,"ack_seq":0,"revision":1,"beat":1}',2040154782);
INSERT INTO "memory" VALUES('units','"M"','{"mode":"auto","out_of_service":false,"out_until":null,"sent_seq":2,"ack_seq":1,"revision":4,"beat":61}',2039623266);
INSERT INTO "memory" VALUES('plans','"published"','[{"order":"B1","step":"mix","units":["M"],"start":1803859210.0,"end":1803859270.0,"leaves":1803859270.0},{"order":"B1","step":"react","units":["R1"],"start":1803859270.0,"end":1803859385.4901867,"leaves":1803859385.4901867},{"order":"B2","step":"mix","units":["M"],"start":1803859360.0,"end":1803859420.0,"leaves":1803859500.0},{"order":"B2","step":"react","units":["R2"],"start":1803859500.0,"end":1803859700.0,"leaves":1803859700.0}]',3239121739);
INSERT INTO "memory" VALUES('commands','"M"','{"command":{"units":["M"],"seq":2,"action":1,"batch":"B2","recipe":"resin","step":"mix","quantity":0.0,"deadline_beat":181,"setpoints":{"heat":40.0}},"who":"agent","why":"it is due in the plan","issued":1803859360.0,"go":true}',232172607);
CREATE TABLE plans (number INTEGER PRIMARY KEY, at REAL, steps TEXT);
INSERT INTO "plans" VALUES(1,1803859200.0,'[{"order":"B1","step":"mix","units":["M"],"start":1803859200.0,"end":1803859260.0,"leaves":1803859260.0},{"order":"B1","step":"react","units":["R1"],"start":1803859260.0,"end":1803859460.0,"leaves":1803859460.0}]');
INSERT INTO "plans" VALUES(2,1803859360.0,'[{"order":"B1","step":"mix","units":["M"],"start":1803859210.0,"end":1803859270.0,"leaves":1803859270.0},{"order":"B1","step":"react","units":["R1"],"start":1803859270.0,"end":1803859385.4901867,"leaves":1803859385.4901867}]');
INSERT INTO "plans" VALUES(3,1803859360.0,'[{"order":"B1","step":"mix","units":["M"],"start":1803859210.0,"end":1803859270.0,"leaves":1803859270.0},{"order":"B1","step":"react","units":["R1"],"start":1803859270.0,"end":1803859385.4901867,"leaves":1803859385.4901867},{"order":"B2","step":"mix","units":["M"],"start":1803864200.0,"end":1803864260.0,"leaves":1803864260.0},{"order":"B2","step":"react","units":["R1"],"start":1803864260.0,"end":1803864460.0,"leaves":1803864460.0},{"order":"B3","step":"mix","units":["M"],"start":1803864260.0,"end":1803864320.0,"leaves":1803864320.0},{"order":"B3","step":"react","units":["R2"],"start":1803864320.0,"end":1803864520.0,"leaves":1803864520.0}]');
INSERT INTO "plans" VALUES(4,1803859360.0,'[{"order":"B1","step":"mix","units":["M"],"start":1803859210.0,"end":1803859270.0,"leaves":1803859270.0},{"order":"B1","step":"react","units":["R1"],"start":1803859270.0,"end":1803859385.4901867,"leaves":1803859385.4901867},{"order":"B2","step":"mix","units":["M"],"start":1803864200.0,"end":1803864260.0,"leaves":1803864260.0},{"order":"B2","step":"react","units":["R1"],"start":1803864260.0,"end":1803864460.0,"leaves":1803864460.0}]');
INSERT INTO "plans" VALUES(5,1803859360.0,'[{"order":"B1","step":"mix","units":["M"],"start":1803859210.0,"end":1803859270.0,"leaves":1803859270.0},{"order":"B1","step":"react","units":["R1"],"start":1803859270.0,"end":1803859385.4901867,"leaves":1803859385.4901867},{"order":"B2","step":"mix","units":["M"],"start":1803864200.0,"end":1803864260.0,"leaves":1803864260.0},{"order":"B2","step":"react","units":["R2"],"start":1803864260.0,"end":1803864460.0,"leaves":1803864460.0}]');
INSERT INTO "plans" VALUES(6,1803859360.0,'[{"order":"B1","step":"mix","units":["M"],"start":1803859210.0,"end":1803859270.0,"leaves":1803859270.0},{"order":"B1","step":"react","units":["R1"],"start":1803859270.0,"end":1803859385.4901867,"leaves":1803859385.4901867},{"order":"B2","step":"mix","units":["M"],"start":1803859360.0,"end":1803859420.0,"leaves":1803859500.0},{"order":"B2","step":"react","units":["R2"],"start":1803859500.0,"end":1803859700.0,"leaves":1803859700.0}]');
CREATE TABLE plant_files (number INTEGER PRIMARY KEY, at REAL, text TEXT);
INSERT INTO "plant_files" VALUES(1,1803859200.0,'version: 1
name: Test line
objective: {completion: 1}
control: {heartbeat_timeout: 25s, solve_every: 60s}
units:
  M: {}
  R1: {kind: reactor}
  R2: {kind: reactor}
recipes:
  resin:
    steps:
      - {name: mix, units: {M: 60s}, holds: true, setpoints: {heat: 40}}
      - {name: react, units: {reactor: 200s}, setpoints: {heat: 80}, model: {kind: first_order, signal: level, initial: 100, done_at: 20, noise: 0.5, sample_every: 30s, batch_spread: 0.2}, steer: {setpoint: heat, min: 70, max: 90, q10: 2, per_hour: 3600}}
');
CREATE INDEX audit_by_kind ON audit (kind);
COMMIT;
