/* The encoding of records: an envelope, then the fields of the record's type. */
#include "metadata/record.h"

#include <string.h>

#include "metadata/db/schema.h"
#include "metadata/tables/namespace.h"

#define SCHEMA struct record

#define MEMBER_TEXT_LIMIT(field) (sizeof((struct member *)0)->field - 1)

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is a member's name. */
#define FIELD_PLACE(at)                                                                            \
    FIELD_64(at.directory), FIELD_BYTES(at.name, NAME_MAX), FIELD_64(at.inode), FIELD_64(at.content)

#define FIELD_PROFILE(at)                                                                          \
    FIELD_BYTES(at.name, MEMBER_TEXT_LIMIT(name)),                                                 \
        FIELD_BYTES(at.location, MEMBER_TEXT_LIMIT(location)),                                     \
        FIELD_BYTES(at.address, MEMBER_TEXT_LIMIT(address)), FIELD_64(at.capacity),                \
        FIELD_32(at.flags), FIELD_BYTES(at.invitation, NOTE_KEY_LIMIT)
/* NOLINTEND(bugprone-macro-parentheses) */

static const struct field *const envelope = FIELDS(
    FIELD_UP_TO(type, RECORD_TYPE_COUNT - 1), FIELD_32(node), FIELD_UP_TO(stream, STREAM_COUNT - 1),
    FIELD_64(sequence), FIELD_TIME(time), FIELD_BOOL(deferred));

static const struct field no_fields[1];

static const struct field *const bodies[RECORD_TYPE_COUNT] = {
    [RECORD_BARRIER] = no_fields,

    [RECORD_GENESIS] = FIELDS(FIELD_CHECKSUM(genesis.id), FIELD_32(genesis.uid),
                              FIELD_32(genesis.gid), FIELD_PROFILE(genesis.founder)),
    [RECORD_TERM] = FIELDS(FIELD_UP_TO(term.number, TERM_LIMIT), FIELDS_OPTIONAL, FIELD_64(term.id),
                           FIELD_UP_TO(term.origin, ORIGIN_COUNT - 1)),
    [RECORD_ADMIT] = FIELDS(FIELD_PROFILE(profile)),
    [RECORD_PROFILE] = FIELDS(FIELD_PROFILE(profile)),
    [RECORD_STATE] = FIELDS(FIELD_32(state.node), FIELD_UP_TO(state.state, MEMBER_REMOVED),
                            FIELDS_OPTIONAL, FIELD_UP_TO(state.seen, INT64_MAX)),
    [RECORD_FLAGS] = FIELDS(FIELD_32(flags.node), FIELD_32(flags.set), FIELD_32(flags.clear)),
    [RECORD_SETTING] =
        FIELDS(FIELD_BYTES(setting.name, NAME_MAX), FIELD_BYTES(setting.value, NOTE_VALUE_LIMIT)),
    [RECORD_NOTE] =
        FIELDS(FIELD_UP_TO(note.space, 31), FIELD_64(note.number),
               FIELD_BYTES(note.rest, NOTE_KEY_LIMIT), FIELD_BYTES(note.value, NOTE_VALUE_LIMIT)),

    [RECORD_LEVEL] = FIELDS(FIELD_UP_TO(level.number, FORMAT_LEVEL), FIELD_64(level.term_id),
                            FIELD_UP_TO(level.origin, ORIGIN_COUNT - 1)),
    [RECORD_READMIT] =
        FIELDS(FIELD_UP_TO(readmit.node, MEMBER_LIMIT), FIELD_PROFILE(readmit.profile)),
    [RECORD_MOUNT] = no_fields,
    [RECORD_UNMOUNT] = FIELDS(FIELD_64(unmount.sequence)),
    [RECORD_RANGE] = no_fields,
    [RECORD_CLAIM] = FIELDS(FIELD_64(claim.id), FIELD_64(claim.directory), FIELD_64(claim.around)),
    [RECORD_RECALL] = FIELDS(FIELD_64(claim.id), FIELD_64(claim.directory)),
    [RECORD_RELEASE] = FIELDS(FIELD_64(claim.id)),
    [RECORD_TOKEN] = FIELDS(FIELD_64(token.inode), FIELD_BOOL(token.take)),
    [RECORD_LOCK] =
        FIELDS(FIELD_64(lock.inode), FIELD_64(lock.lock.owner), FIELD_32(lock.lock.pid),
               FIELD_BOOL(lock.lock.whole_file), FIELD_UP_TO(lock.lock.kind, LOCK_EXCLUSIVE),
               FIELD_64(lock.lock.first), FIELD_64(lock.lock.last)),
    [RECORD_CLOSED] =
        FIELDS(FIELD_64(closed.position), FIELD_BYTES(closed.except, NOTE_VALUE_LIMIT)),

    [RECORD_CREATE] = FIELDS(FIELD_PLACE(create.place), FIELD_64(create.inode),
                             FIELD_UP_TO(create.mode, S_IFMT | ALLPERMS), FIELD_32(create.uid),
                             FIELD_32(create.gid), FIELD_64(create.device),
                             FIELD_BYTES(create.target, PATH_MAX - 1)),
    [RECORD_LINK] = FIELDS(FIELD_PLACE(link.place), FIELD_64(link.inode)),
    [RECORD_REMOVE] = FIELDS(FIELD_PLACE(remove.place), FIELD_BOOL(remove.directory)),
    [RECORD_RENAME] = FIELDS(FIELD_PLACE(rename.from), FIELD_PLACE(rename.to),
                             FIELD_BOOL(rename.keep_existing), FIELD_BOOL(rename.exchange)),
    [RECORD_ATTRIBUTES] =
        FIELDS(FIELD_64(attributes.inode), FIELD_32(attributes.which), FIELD_32(attributes.mode),
               FIELD_32(attributes.uid), FIELD_32(attributes.gid), FIELD_TIME(attributes.atime),
               FIELD_TIME(attributes.mtime)),
    [RECORD_XATTR] = FIELDS(FIELD_64(xattr.inode), FIELD_BYTES(xattr.name, NAME_MAX),
                            FIELD_BYTES(xattr.value, XATTR_VALUE_LIMIT), FIELD_BOOL(xattr.remove),
                            FIELD_BOOL(xattr.must_exist), FIELD_BOOL(xattr.must_be_new)),
    [RECORD_COMMIT] =
        FIELDS(FIELD_64(commit.inode), FIELD_VERSION(commit.base), FIELD_VERSION(commit.version),
               FIELD_TIME(commit.mtime), FIELD_BOOL(commit.whole), FIELDS_OPTIONAL,
               FIELD_BOOL(commit.abandoned)),

    [RECORD_HELD] =
        FIELDS(FIELD_64(held.inode), FIELD_VERSION(held.version), FIELD_BOOL(held.gone)),
    [RECORD_PLACE] = FIELDS(FIELD_64(place.inode), FIELD_32(place.node),
                            FIELD_UP_TO(place.role, ROLE_PRIMARY), FIELD_32(place.others)),
    [RECORD_REVERT] = FIELDS(FIELD_64(revert.inode), FIELD_64(revert.lost),
                             FIELD_VERSION(revert.to), FIELDS_OPTIONAL, FIELD_BOOL(revert.keep)),
    [RECORD_FREE] = FIELDS(FIELD_64(free.inode)),
    [RECORD_RESCUE] = FIELDS(FIELD_64(rescue.inode), FIELD_VERSION(rescue.version)),
    [RECORD_DISMISS] = FIELDS(FIELD_64(dismiss.position)),
    [RECORD_LOST_HISTORY] = FIELDS(FIELD_BYTES(lost_history.lineage, NOTE_VALUE_LIMIT),
                                   FIELD_UP_TO(lost_history.fences, INT64_MAX)),
    [RECORD_MERGE] = FIELDS(
        FIELD_64(merge.end.term), FIELD_64(merge.end.position), FIELD_64(merge.at.named),
        FIELD_64(merge.at.written), FIELD_64(merge.at.changed), FIELD_64(merge.directory),
        FIELD_BYTES(merge.path, MERGE_PATH_LIMIT), FIELD_BYTES(merge.name, NAME_MAX),
        FIELD_64(merge.inode), FIELD_UP_TO(merge.mode, S_IFMT | ALLPERMS), FIELD_32(merge.uid),
        FIELD_32(merge.gid), FIELD_32(merge.links), FIELD_64(merge.device), FIELD_TIME(merge.atime),
        FIELD_TIME(merge.mtime), FIELD_VERSION(merge.version),
        FIELD_BYTES(merge.target, PATH_MAX - 1), FIELD_BYTES(merge.rule, PATH_MAX),
        FIELD_BYTES(merge.xattrs, MERGE_XATTRS_LIMIT), FIELD_BYTES(merge.holders, 2 * MEMBER_LIMIT),
        FIELD_64(merge.original), FIELD_UP_TO(merge.extent, EXTENT_WHOLE), FIELD_64(merge.replaces),
        FIELD_BOOL(merge.insist)),
};

uint64_t content_mark(const struct version *version)
{
    uint64_t root;
    memcpy(&root, version->root.bytes, sizeof root);
    return GUINT64_FROM_LE(root) ^ version->number;
}

bool record_changes_files(const struct record *record)
{
    return record->type >= RECORD_CREATE && record->type <= RECORD_COMMIT;
}

void record_encode(GByteArray *out, const struct record *record)
{
    g_assert(record->type < RECORD_TYPE_COUNT && bodies[record->type]);
    schema_encode(out, envelope, record);
    schema_encode(out, bodies[record->type], record);
}

bool record_decode(struct slice bytes, struct record *record)
{
    struct decoder in = decoder_of(bytes);
    memset(record, 0, sizeof *record);
    schema_decode(&in, envelope, record);
    if (!bodies[record->type])
        return false;
    schema_decode(&in, bodies[record->type], record);
    return decoder_finished(&in);
}
