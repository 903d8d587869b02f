#include "metadata/tables/delegations.h"

#include "metadata/db/schema.h"

#define SCHEMA struct claim
static const struct field *const claim_fields = FIELDS(FIELD_32(node), FIELD_64(recalled));
#undef SCHEMA

#define SCHEMA struct token
static const struct field *const token_fields = FIELDS(FIELD_32(node), FIELD_32(wanted_by));
#undef SCHEMA

bool claim_get(struct view *view, uint64_t id, struct claim *claim)
{
    struct key key = key_of(TABLE_CLAIMS, id);
    *claim = (struct claim){.id = id};
    return id != 0 && schema_get(view, &key, claim_fields, claim);
}

void claim_put(struct view *view, const struct claim *claim)
{
    struct key key = key_of(TABLE_CLAIMS, claim->id);
    schema_put(view, &key, claim_fields, claim);
}

bool claim_covering(struct view *view, const struct inode *inode, struct claim *claim,
                    uint64_t *directory)
{
    if (S_ISDIR(inode->mode)) {
        *directory = inode->number;
        return claim_get(view, inode->claim, claim);
    }
    /* An orphan stays under its last directory, so that unlinking a file does not take away the
     * right to go on writing it. */
    struct inode parent;
    struct token token;
    *directory = inode->parent;
    return !inode->scattered && inode_get(view, inode->parent, &parent) &&
           claim_get(view, parent.claim, claim) &&
           (!token_get(view, inode->number, &token) || token.node == claim->node);
}

bool token_get(struct view *view, uint64_t inode, struct token *token)
{
    struct key key = key_of(TABLE_TOKENS, inode);
    *token = (struct token){0};
    return schema_get(view, &key, token_fields, token);
}

void token_put(struct view *view, uint64_t inode, const struct token *token)
{
    struct key key = key_of(TABLE_TOKENS, inode);
    schema_put(view, &key, token_fields, token);
}
