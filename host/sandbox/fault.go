package sandbox

import "fmt"

// Why a module is refused. The codes are stable.
const (
	CodeModuleTooLarge = "plugin_module_too_large"
	CodeInvalidModule  = "plugin_invalid_module"
	CodeUnsupported    = "plugin_unsupported_feature"
	CodeTooComplex     = "plugin_too_complex"
	CodeMeterReference = "plugin_meter_reference"
	CodeImport         = "plugin_import_not_offered"
	CodeNotReactor     = "plugin_not_reactor"
	CodeMissingExport  = "plugin_missing_export"
	CodeABIVersion     = "plugin_abi_version"
	CodeWrongSlot      = "plugin_wrong_slot"
	CodeUnknownPolicy  = "plugin_unknown_policy"
	CodeConfig         = "plugin_config_refused"
	CodeLimits         = "plugin_invalid_limits"
)

// Why a guest is stopped or its answer is thrown away, while it loads or later.
const (
	CodeFuel            = "plugin_out_of_fuel"
	CodeDeadline        = "plugin_deadline"
	CodeMemory          = "plugin_memory_limit"
	CodeTable           = "plugin_table_limit"
	CodeStack           = "plugin_stack_overflow"
	CodePanic           = "plugin_panic"
	CodeTrap            = "plugin_trap"
	CodeExit            = "plugin_exit"
	CodeBlocked         = "plugin_blocked"
	CodeOutput          = "plugin_output_flood"
	CodeBuffer          = "plugin_bad_buffer"
	CodeAnswerBounds    = "plugin_answer_out_of_bounds"
	CodeAnswerTooLarge  = "plugin_answer_too_large"
	CodeAnswerMalformed = "plugin_answer_malformed"
	CodeAnswerNaN       = "plugin_answer_nan"
	CodeAnswerCount     = "plugin_answer_count"
)

// Why a guest is not asked.
const (
	CodeBusy        = "plugin_busy"
	CodeUnavailable = "plugin_unavailable"
	CodeCanceled    = "plugin_canceled"
	CodeClosed      = "plugin_closed"
)

// Fault is the type of every error of this package.
type Fault struct {
	// Code is one of the Code constants.
	Code string
	// Message is for the operator and the author. It can quote the guest, with
	// control characters escaped, and so anything that the guest has seen.
	Message string

	cause error
}

func faultf(code, format string, args ...any) *Fault {
	return &Fault{Code: code, Message: fmt.Sprintf(format, args...)}
}

func canceled(cause error) *Fault {
	return &Fault{Code: CodeCanceled, Message: "the caller gave up: " + cause.Error(), cause: cause}
}

func (f *Fault) Error() string { return f.Message + " (" + f.Code + ")" }

// Unwrap returns the context's error if Code is CodeCanceled, or else nil.
func (f *Fault) Unwrap() error { return f.cause }
