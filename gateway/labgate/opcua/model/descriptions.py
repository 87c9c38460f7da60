"""What a person in a generic client is told of a node. The type table has no prose, so the words are ours."""

from collections.abc import Iterable

_LOCK_STATUS = "0 if it was done, and otherwise -1."

_NODES: dict[str, dict[str, str]] = {
    "FunctionalUnitStateMachineType": {
        "StartProgram": "Starts a run of a template, and returns at once. The unit must be Stopped. The run's result "
        "appears in ProgramManager/ResultSet under the id that is returned.",
        "Start": "Starts a run of the first built-in template. The unit must be Stopped.",
        "Stop": "Ends the run, and keeps its result. The unit becomes Stopped.",
        "Abort": "Ends the run, and keeps its result. The unit stays Aborted until Clear.",
        "Clear": "Takes the unit from Aborted to Stopped, so that it can start again.",
        "RegisterWeight": "Starts a run that stores the next stable weight, and returns at once.",
    },
    "RunningStateMachineType": {"Hold": "Pauses the run.", "Unhold": "Lets a held run go on."},
    "ControlFunctionStateMachineType": {
        "Start": "Switches the function on.",
        "StartWithTargetValue": "Sets the target, and then switches the function on.",
        "Stop": "Switches the function off, ahead of any command that waits.",
    },
    "ProgramManagerType": {
        "Upload": "Checks a program and stores it as a template. Nothing is sent to the instrument.",
        "Download": "Gives a template as it was uploaded.",
        "Remove": "Deletes an uploaded template. Results keep their copy of it.",
        "FindResults": "Searches all stored results of this instrument. All that is given must hold.",
    },
    "LockingServicesType": {
        "InitLock": "Takes the lock for this session. Others can then only read, stop and abort.",
        "RenewLock": "Starts the time of this session's lock again.",
        "ExitLock": "Gives up this session's lock.",
        "BreakLock": "Ends the lock, whoever holds it. Only an admin may call it.",
    },
    "MaintenanceTaskType": {
        "StartTask": "Marks the task as being carried out. With a check weight, it starts the weighing.",
        "StopTask": "Finishes the task, and stores a result.",
        "ResetTask": "Takes a finished task back to Planned. Its due date stays.",
    },
    "ConditionType": {
        "Enable": "Lets the condition raise events again.",
        "Disable": "Keeps the condition from raising events.",
        "AddComment": "Attaches a comment to the condition's present state.",
        "ConditionRefresh": "Sends a subscription all conditions that still need attention.",
        "ConditionRefresh2": "Sends one monitored item all conditions that still need attention.",
    },
    "ShelvedStateMachineType": {
        "TimedShelve": "Silences it for that long.",
        "OneShotShelve": "Silences it until it next ends.",
        "Unshelve": "Ends the silence.",
    },
    "AcknowledgeableConditionType": {"Acknowledge": "Says that a person has seen the alarm."},
    "ScaleDeviceType": {"RegisterWeight": "Stores the next stable weight, and returns once it is stored."},
    "ProductionPresetType": {
        "AddProduct": "Makes a product, which is locked for the caller until its Lock/ExitLock.",
        "RemoveProduct": "Deletes a product that is not selected.",
        "SelectProduct": "Adds a product to CurrentProducts, and sends its tare to the balance.",
        "SwitchProduct": "Selects a product in place of the one that is selected.",
        "DeselectProduct": "Takes a product out of CurrentProducts. The tare stays.",
    },
    "FileType": {
        "Open": "Opens the file for reading.",
        "Read": "Gives the next bytes of the open file.",
        "Close": "Closes the open file.",
        "GetPosition": "Tells where the next Read begins.",
        "SetPosition": "Chooses where the next Read begins.",
        "Write": "Cannot be called, since a result never changes.",
    },
    "Server": {
        "GetMonitoredItems": "Lists the monitored items of one of this session's subscriptions.",
        "ResendData": "Makes a subscription send the present value of each item again.",
    },
    "CoverState": {
        "Open": "Opens it, and returns when the instrument shows that.",
        "Close": "Closes it, and returns when the instrument shows that.",
        "Lock": "Locks it, and returns when the instrument shows that.",
        "Unlock": "Unlocks it, and returns when the instrument shows that.",
        "Reset": "Ends the state Error.",
    },
    "ResultType": {"Seq": "Its number among all results of this gateway, in the order of storing."},
    "WeighingProductType": {"NominalWeight": "The weight that the product should have."},
    "LADSDeviceType": {"Diagnostics": "What the gateway can tell of its talk with the instrument."},
    "Diagnostics": {
        "HealthReason": "Why DeviceHealth is not NORMAL, in words.",
        "UnparsedLines": "How many of the instrument's lines were not understood.",
        "LastUnparsedLine": "The start of the last line that was not understood.",
    },
    "FunctionalUnitType": {
        "NextSample": "The scanned code that will name the next result with no sample. Empty if none waits.",
        "StartProperties": "The properties that the latest run was given.",
        "CalibrationTimestamp": "When labgate last adjusted this balance. Other adjustments are not seen.",
        "CalibrationReport": "The report of the balance's last calibration. No driver reads this.",
    },
    "": {
        "SetTare": "Takes the load on the pan as the tare, and returns when the balance has done so.",
        "SetZero": "Takes the load on the pan as zero, and returns when the balance has done so.",
        "OpenDraftShields": "Opens a door of the draft shield, or all, and returns when the balance shows that.",
        "CloseDraftShields": "Closes a door of the draft shield, or all, and returns when the balance shows that.",
        "StartCalibration": "Starts a run of the template Adjust, and returns when the balance has begun.",
        "ClearTare": "Sets the tare to zero.",
        "SetPresetTare": "Gives the balance a known tare.",
    },
}
"""By the type or the name of the parent, and then by the node's name. The last group is for methods anywhere."""

_KINDS = {
    "LADSDeviceType": "An instrument. Its values, methods and results are below FunctionalUnitSet.",
    "FunctionalUnitType": "The instrument's values (FunctionSet), its methods (FunctionalUnitState), and its "
    "templates and results (ProgramManager).",
    "BaseSensorFunctionType": "A measurement, which SensorValue holds.",
    "AnalogControlFunctionType": "A controller. CurrentValue is measured, and an operator may write TargetValue.",
    "TwoStateDiscreteControlFunctionType": "A switch. An operator may write TargetValue.",
    "MultiModeAnalogControlFunctionType": "A controller with its modes. An operator may write CurrentMode.",
    "CoverFunctionType": "A door, lid, lock or draft shield. CoverState has its state and its methods.",
    "ControllerParameterType": "The controller's measured value and target in this mode.",
    "SupportedPropertyType": "A key that the Properties of a start may have.",
    "ProgramTemplateType": "A program. Give its name to StartProgram to run it.",
    "ResultType": "The record of one run. It never changes.",
    "ResultFileType": "A file of the result. Read it through File.",
    "MaintenanceTaskType": "A maintenance task, which is an alarm while it is due.",
    "LaboratoryScaleType": "A balance. It is also a LADS device in DeviceSet, which has its results.",
    "WeighingRangeElementType": "The balance's capacity and readability.",
    "WeighingProductType": "Something that is weighed again and again, with its tare and tolerances.",
    "MachineToolType": "A CNC machine. It is also a LADS device in DeviceSet, which has its methods and results.",
    "ProductionJobType": "Holds the programs that were uploaded for the machine.",
    "ProductionProgramType": "An uploaded program.",
    "NamespaceMetadataType": "The namespace of the instruments' nodes, and of labgate's own names.",
}
"""For a node that has a name of ours, by its type."""

_ARGUMENTS = {
    "ProgramTemplateId": "The name of a member of ProgramManager/ProgramTemplateSet.",
    "Properties": "Keys and values, which the result keeps. Those in SupportedPropertiesSet act. May be empty.",
    "SupervisoryJobId": "The caller's own id for the job, which the result keeps. May be empty.",
    "SupervisoryTaskId": "The caller's own id for the task, which the result keeps. May be empty.",
    "Samples": "The samples of the run, each with its SampleId. The result keeps them. May be empty.",
    "DeviceProgramRunId": "The run's id, which is also its result's name in ProgramManager/ResultSet.",
    "SampleId": "The id of the sample on the pan. May be empty.",
    "PresetTare": "The tare, in the unit that EngineeringUnits names, or in grams if there is no such argument.",
    "EngineeringUnits": "A unit of mass. Its UnitId is what counts.",
    "TargetValue": "The target, in the unit and within the range of the function's TargetValue.",
    "TemplateId": "The template's name in ProgramTemplateSet.",
    "AdditionalParameters": "Keys and values, such as DeviceTemplateId, Author, Description and Version. May be empty.",
    "Data": "The program file, in the instrument's own format or as a sequence.",
    "FindResults/StartTime": "Only runs that started at this time or later. Null for no bound.",
    "FindResults/EndTime": "Only runs that started at this time or earlier. Null for no bound.",
    "FindResults/SampleId": "Only runs with this sample. Empty for any.",
    "FindResults/SupervisoryJobId": "Only runs of this job. Empty for any.",
    "FindResults/SupervisoryTaskId": "Only runs of this task. Empty for any.",
    "MaxResults": "The size of a page: 1,000 at most, and 0 for 100.",
    "ContinuationPoint": "Empty for the first page, and after the last. Give it back to get the next page.",
    "Results": "The results' NodeIds, with the latest start first.",
    "ResultsAfter/Results": "The results' NodeIds, in the order of storing.",
    "After": "The sequence number of the last result that the caller has, or 0.",
    "Last": "The sequence number to give as After in the next call.",
    "Acknowledge/Id": "The id of an entry in the attention list.",
    "Context": "Any text. It is not used.",
    **dict.fromkeys(("InitLockStatus", "RenewLockStatus", "ExitLockStatus", "BreakLockStatus"), _LOCK_STATUS),
    "MaintenanceTaskStopResult": "0 for success, 1 for failure, 2 for undetermined. Only 0 starts the intervals again.",
    "Comment": "A remark, which is stored. May be empty.",
    "ShelvingTime": "How long it is silenced, in milliseconds.",
    "EventId": "The EventId of the condition's latest event.",
    "ProductName": "A name for people to read.",
    "ProductId": "The product's id, which is its name in the folder Products.",
    "ProductType": "The NodeId of ProductType, SimpleProductType or WeighingProductType (ns=2;i=1).",
    "ProductNodeId": "The new product's NodeId.",
    "Shield": "The door: 0 for right, 1 for left, 2 for top, 3 for all.",
    "Mode": "1, for reading.",
    "FileHandle": "The number by which this session names the open file.",
    "Length": "The most bytes to give.",
    "Read/Data": "The bytes. There are none at the end of the file.",
    "Write/Data": "Not used.",
    "Position": "Bytes from the start of the file.",
    "SubscriptionId": "The id of one of this session's subscriptions.",
    "MonitoredItemId": "The id of an item of that subscription that monitors events.",
    "ServerHandles": "The server's ids of the items.",
    "ClientHandles": "The client's handles of the same items.",
}
"""By the argument's name, with the method's before it where that makes a difference."""


def of_child(owners: Iterable[str], name: str) -> str:
    return next((text for owner in owners if (text := _NODES.get(owner, {}).get(name))), "")


def of_kind(types: Iterable[str]) -> str:
    return next((_KINDS[each] for each in types if each in _KINDS), "")


def of_argument(method: str, name: str) -> str:
    return _ARGUMENTS.get(f"{method}/{name}") or _ARGUMENTS.get(name, "")
