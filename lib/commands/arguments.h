/* Parses the arguments of a command. */
#ifndef DH_COMMANDS_ARGUMENTS_H
#define DH_COMMANDS_ARGUMENTS_H

#include "commands/session.h"

/* Fills in the session from the arguments after the command's name, or fails. */
void dh_parse_arguments(struct dh_session *session, int count, const char *const *argv);

/* The block that the operand names: by number, by address, or by a debugger's expression. */
struct dh_block dh_operand_block(struct dh_session *session);

/* Fails with a message about the option's value unless `is_valid`. */
void dh_require(struct dh_session *session, enum dh_command_option which, bool is_valid,
                const char *expected);

#endif
