(* One unit's command handshake and status tags. Call one instance per unit on every scan, before the unit's own logic.
   It drives no output: your logic acts on the three pulses and keeps all of its interlocks.
   This has not run on a PLC. See docs/how-to/plc.md. *)
FUNCTION_BLOCK BatchpaceUnit
VAR_INPUT
    (* From BatchpaceLink *)
    heartbeat : DINT;
    agent_alive : BOOL;

    (* Written by the agent. They must not be retained. *)
    cmd_seq : DINT;
    cmd_go : DINT;
    cmd_action : INT;
    cmd_batch : STRING;
    cmd_recipe : STRING;
    cmd_step : STRING;
    cmd_deadline : DINT;

    (* Your verdict on the staged command, for every unit in cmd_units. Left open, they refuse it. *)
    cmd_valid : BOOL;           (* The recipe, step, quantity and setpoints are allowed here *)
    batch_ready : BOOL;         (* The step is the batch's next, and the one before has ended *)
    is_clean : BOOL;            (* The changeover is over *)
    interlocks_ok : BOOL;
    partners_not_in_auto : BOOL; (* Another unit of a pooled step is in manual or held *)
    partners_busy : BOOL;       (* Another unit of a pooled step is running, or holds another batch *)

    (* Optional, for a program that keeps a record of batches. The agent takes your word and goes on to the next step. *)
    already_done : BOOL;        (* cmd_batch has completed cmd_step, on any unit. Not if it is running or was aborted. *)

    (* From your logic *)
    in_manual : BOOL;
    is_held : BOOL;
    may_finish : BOOL;          (* The running step is one that the agent ends *)
    step_done : BOOL;           (* Clear it on start_step *)
    batch_out : BOOL;           (* The batch has left or was thrown away. Clear it on start_step. *)

    (* A step that starts without a command to this unit: by hand, or as a partner in a pool *)
    local_start : BOOL;         (* TRUE for one scan *)
    local_batch : STRING;
    local_recipe : STRING;
    local_step : STRING;
END_VAR
VAR_OUTPUT
    revision : DINT := 1;
    state : INT;
    manual : BOOL;
    batch : STRING;
    recipe : STRING;
    step_name : STRING;         (* The tag "step", whose name is a keyword *)
    started_beat : DINT;
    ended_beat : DINT;
    left_beat : DINT;
    ack_seq : DINT;
    answer : INT;

    (* Each is TRUE for one scan *)
    start_step : BOOL;
    finish_step : BOOL;
    apply_setpoints : BOOL;     (* Copy the sp_ tags now, and at no other time *)
END_VAR
VAR RETAIN
    (* A copy of the status, since some compilers cannot retain an output *)
    kept_revision : DINT := 1;
    kept_state : INT;
    kept_manual : BOOL;
    kept_batch : STRING;
    kept_recipe : STRING;
    kept_step_name : STRING;
    kept_started_beat : DINT;
    kept_ended_beat : DINT;
    kept_left_beat : DINT;
    kept_ack_seq : DINT;
    kept_answer : INT;
END_VAR
VAR
    phase : INT;
    shown : INT;
    changed : BOOL;
END_VAR
VAR CONSTANT
    STATE_IDLE : INT := 0;
    STATE_RUNNING : INT := 1;
    STATE_COMPLETE : INT := 2;
    STATE_HELD : INT := 6;

    ACTION_START : INT := 1;
    ACTION_FINISH : INT := 2;
    ACTION_ADJUST : INT := 3;
    ACTION_START_LOT : INT := 4;

    ANSWER_ACCEPTED : INT := 1;
    ANSWER_BUSY : INT := 2;
    ANSWER_BATCH_NOT_READY : INT := 3;
    ANSWER_EXPIRED : INT := 4;
    ANSWER_NOT_IN_AUTO : INT := 5;
    ANSWER_NO_HEARTBEAT : INT := 6;
    ANSWER_NOT_CLEAN : INT := 7;
    ANSWER_INVALID : INT := 8;
    ANSWER_INTERLOCK : INT := 9;
    ANSWER_ALREADY_DONE : INT := 10;
END_VAR

start_step := FALSE;
finish_step := FALSE;
apply_setpoints := FALSE;
changed := FALSE;

(* The two differ only after a restart. *)
IF revision <> kept_revision THEN
    state := kept_state;
    manual := kept_manual;
    batch := kept_batch;
    recipe := kept_recipe;
    step_name := kept_step_name;
    started_beat := kept_started_beat;
    ended_beat := kept_ended_beat;
    left_beat := kept_left_beat;
    ack_seq := kept_ack_seq;
    answer := kept_answer;
    revision := kept_revision;
END_IF;

(* The phase follows from the retained beats, so a restart cannot set the two at odds. *)
IF started_beat = 0 OR left_beat <> 0 THEN
    phase := STATE_IDLE;
ELSIF ended_beat = 0 THEN
    phase := STATE_RUNNING;
ELSE
    phase := STATE_COMPLETE;
END_IF;

IF phase = STATE_RUNNING AND step_done THEN
    ended_beat := heartbeat;
    phase := STATE_COMPLETE;
    changed := TRUE;
END_IF;
IF phase <> STATE_IDLE AND batch_out THEN
    left_beat := heartbeat;
    phase := STATE_IDLE;
    changed := TRUE;
END_IF;

(* The operator goes first, so a command in the same scan finds the unit busy. *)
IF local_start AND (phase = STATE_IDLE OR (phase = STATE_COMPLETE AND batch = local_batch)) THEN
    batch := local_batch;
    recipe := local_recipe;
    step_name := local_step;
    start_step := TRUE;
    phase := STATE_RUNNING;
END_IF;

(* Each number is answered once, so a command that is sent again does nothing. *)
IF cmd_go = cmd_seq AND cmd_seq > ack_seq THEN
    IF heartbeat > cmd_deadline THEN
        answer := ANSWER_EXPIRED;
    ELSIF NOT agent_alive THEN
        answer := ANSWER_NO_HEARTBEAT;
    ELSIF in_manual OR is_held OR partners_not_in_auto THEN
        answer := ANSWER_NOT_IN_AUTO;
    ELSIF NOT cmd_valid THEN
        answer := ANSWER_INVALID;
    ELSIF cmd_action = ACTION_START OR cmd_action = ACTION_START_LOT THEN
        IF phase = STATE_RUNNING OR (phase = STATE_COMPLETE AND batch <> cmd_batch) OR partners_busy THEN
            answer := ANSWER_BUSY;
        ELSIF already_done THEN
            answer := ANSWER_ALREADY_DONE;
        ELSIF NOT batch_ready OR (batch = cmd_batch AND step_name = cmd_step) THEN
            answer := ANSWER_BATCH_NOT_READY;
        ELSIF NOT is_clean THEN
            answer := ANSWER_NOT_CLEAN;
        ELSIF NOT interlocks_ok THEN
            answer := ANSWER_INTERLOCK;
        ELSE
            answer := ANSWER_ACCEPTED;
            batch := cmd_batch;
            recipe := cmd_recipe;
            step_name := cmd_step;
            start_step := TRUE;
            apply_setpoints := TRUE;
            phase := STATE_RUNNING;
        END_IF;
    ELSIF cmd_action <> ACTION_FINISH AND cmd_action <> ACTION_ADJUST THEN
        answer := ANSWER_INVALID;
    ELSIF phase <> STATE_RUNNING OR batch <> cmd_batch OR step_name <> cmd_step THEN
        answer := ANSWER_BATCH_NOT_READY;
    ELSIF cmd_action = ACTION_ADJUST THEN
        answer := ANSWER_ACCEPTED;
        apply_setpoints := TRUE;
    ELSIF may_finish THEN
        answer := ANSWER_ACCEPTED;
        finish_step := TRUE;
    ELSE
        answer := ANSWER_INVALID;
    END_IF;
    changed := TRUE;
END_IF;

IF start_step THEN
    started_beat := heartbeat;
    ended_beat := 0;
    left_beat := 0;
    changed := TRUE;
END_IF;

IF is_held THEN
    shown := STATE_HELD;
ELSE
    shown := phase;
END_IF;
IF state <> shown OR manual <> in_manual THEN
    state := shown;
    manual := in_manual;
    changed := TRUE;
END_IF;

(* A server may read between two assignments. The answer shows only with its effect, and the revision moves last. *)
IF cmd_go = cmd_seq AND cmd_seq > ack_seq THEN
    ack_seq := cmd_seq;
END_IF;
IF changed THEN
    revision := revision + 1;
    kept_state := state;
    kept_manual := manual;
    kept_batch := batch;
    kept_recipe := recipe;
    kept_step_name := step_name;
    kept_started_beat := started_beat;
    kept_ended_beat := ended_beat;
    kept_left_beat := left_beat;
    kept_ack_seq := ack_seq;
    kept_answer := answer;
    kept_revision := revision;
END_IF;
END_FUNCTION_BLOCK
