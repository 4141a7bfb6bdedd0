// The parameters are checked here against the schema, because the usual plugin needs a download.

def readSchema(path) {
    return new groovy.json.JsonSlurper().parseText(path.text).properties
}

def helpText(schema) {
    return schema.collect { name, rule -> "  --${name.padRight(18)} ${rule.description}" }.join('\n')
}

// Newer releases of Nextflow leave a typed `true` as text.
def isOn(value) {
    return value.toString() == 'true'
}

def fileOrNone(path) {
    return path ? file(path, checkIfExists: true) : []
}

// A site's profile sets parameters for every pipeline, so only a typed name can be a mistake for sure.
def checkNames(given, schema, commandLine) {
    def unknown = given.keySet().findAll { name -> !schema[name] }
    def typed = unknown.find { name -> commandLine.tokenize(' ').any { word -> word.tokenize('=')[0] == "--${name}" } }
    if (typed) {
        error("there is no parameter --${typed}; --help lists them")
    }
    def unused = unknown.findAll { name -> !name.startsWith('config_profile_') }
    if (unused) {
        log.warn("this pipeline does not use the parameters ${unused.sort().join(', ')}")
    }
}

def checkValue(name, value, rule) {
    def choices = rule.type == 'boolean' ? ['true', 'false'] : rule['enum']
    if (choices && !(value.toString() in choices)) {
        error("--${name} is '${value}'; choose from ${choices.join(', ')}")
    }
    if (rule.type == 'string' && value instanceof Boolean) {
        error("--${name} needs a value; if that begins with a dash, write --${name}=VALUE")
    }
    def pattern = [integer: /\d+/, number: /\d*\.?\d+([eE]-?\d+)?/][rule.type]
    if (pattern && !(value.toString() ==~ pattern && (value as BigDecimal) >= rule.minimum && (!rule.maximum || (value as BigDecimal) <= rule.maximum))) {
        error("--${name} is '${value}'; give a${rule.type == 'integer' ? ' whole' : ''} number from ${rule.minimum}${rule.maximum ? ' to ' + rule.maximum : ' up'}")
    }
}

def checkParameters(given, schema, commandLine) {
    checkNames(given, schema, commandLine)
    given.findAll { name, value -> schema[name] && value != null }.each { name, value -> checkValue(name, value, schema[name]) }
    def known = given.transcripts || given.annotation
    def guided = !known && (given.genome || given.simulate == 'guided')
    def faults = [
        'give --input with a sample sheet, or try -profile test': !given.input == !given.simulate,
        '--guide and --hisat2_index are for a guided assembly; give --genome, and no known transcripts': (given.guide || given.hisat2_index) && !guided,
        '--truth scores an assembly; give --reference, and no known transcripts': given.truth && (known || !given.reference),
        '--tx2gene goes with --transcripts or --counts; an assembly finds its own genes': given.tx2gene && !given.transcripts && !given.counts,
        '--annotation goes with --genome, and in the place of --transcripts': given.annotation && (given.transcripts || !given.genome),
        '--keep_known is for a guided assembly with --guide': isOn(given.keep_known) && !(guided && (given.guide || given.reference)),
        '--counts stands for reads; leave out the references, all but --tx2gene': given.counts && (known || given.genome || given.simulate || given.reference || given.decoys),
    ]
    faults.findAll { _message, found -> found }.each { message, _found -> error(message) }
}
