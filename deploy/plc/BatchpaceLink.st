(* The two heartbeats. Call one instance per connection on every scan, before the units.
   This has not run on a PLC. See docs/how-to/plc.md. *)
FUNCTION_BLOCK BatchpaceLink
VAR_INPUT
    second_passed : BOOL;       (* TRUE for one scan each second, from the PLC's own clock pulse *)
    agent_heartbeat : DINT;     (* Written by the agent. Must be 0 after a restart. *)
    timeout_s : DINT := 10;     (* control.heartbeat_timeout in the plant file *)
END_VAR
VAR_OUTPUT
    heartbeat : DINT := 1;
    agent_alive : BOOL;
END_VAR
VAR RETAIN
    kept_heartbeat : DINT := 1;
END_VAR

IF second_passed THEN
    kept_heartbeat := kept_heartbeat + 1;
END_IF;
heartbeat := kept_heartbeat;

(* The agent echoes the latest beat that it has dealt with, so one that lags counts as gone. *)
agent_alive := agent_heartbeat > 0 AND agent_heartbeat <= heartbeat AND heartbeat - agent_heartbeat <= timeout_s;
END_FUNCTION_BLOCK
